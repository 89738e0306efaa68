"""What a study assumes: its parameters, and how they turn into eels in rivers and eels in nets."""
