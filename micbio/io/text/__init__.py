"""What text formats share: encodings, separators, headers and cells."""
