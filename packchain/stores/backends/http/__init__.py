"""A static web server or CDN, which can only be read."""
