"""Plans for a parent order of many queues: its children, their times, and its cost."""
