"""Code generated from the .proto files beside it, which are the API reference."""
