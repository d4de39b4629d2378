"""`git push`: which updates a remote accepts, and storing them."""
