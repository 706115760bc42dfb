"""Sources that change while they are measured: Section V of the paper."""
