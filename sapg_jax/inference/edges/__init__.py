"""What a picture's edges say of its blur. Unlike its spectrum, they show a kernel's shape and which way it points."""
