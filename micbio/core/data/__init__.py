"""Features and responses as the kernels take them: blocks, streams and missing patterns."""
