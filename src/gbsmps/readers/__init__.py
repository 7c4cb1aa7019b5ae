"""Users' matrices and shots, in the formats that people save them in."""
