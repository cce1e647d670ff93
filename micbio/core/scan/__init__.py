"""The marginal, calibrated and cis scans."""
