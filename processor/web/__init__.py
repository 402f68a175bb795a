"""A worker's read-only HTTP endpoints: health checks, metrics and the status page."""
