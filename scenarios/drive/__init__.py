"""Private. The two ways to drive the cores: three processes, or one virtual clock."""
