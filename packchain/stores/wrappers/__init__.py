"""What any back end can be given: retries, parallel transfers, a disk cache, encryption."""
