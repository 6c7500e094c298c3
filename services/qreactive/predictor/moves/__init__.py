"""How far the mid will move, and how widely that will vary."""
