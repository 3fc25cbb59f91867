"""Shows results. `tables` and `charts` say what, and `drawing`, `page` and `terminal` say how."""
