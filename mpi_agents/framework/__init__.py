"""What a method is built on."""
