"""The checked and sorted panel with its times and persons; person-periods; sampling designs."""
