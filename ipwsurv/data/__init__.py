"""Files, person-period building, the checked and sorted panel, and sampling designs."""
