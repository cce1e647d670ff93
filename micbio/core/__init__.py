"""The statistics: arrays in, arrays out.

Throughout, n counts samples, m candidate features and h responses. Features and responses are
held as *rows* of length n, free of the covariates and scaled to unit length, so that a dot
product is a correlation.
"""
