"""Buckets: S3, Azure Blob and GCS."""
