"""What both ends must agree on: settings, wire formats, pictures and watermarks."""
