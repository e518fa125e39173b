"""The ways in which SAS, Stata, R, SPSS, Excel and people write a missing value."""

import re
import string

_SPECIAL = {f".{mark}" for mark in string.ascii_letters + "_"}
MISSING_TEXT = frozenset({"", ".", "NA", "<NA>", "#N/A", "#NULL!", *_SPECIAL})

# Among words these may be categories. Among numbers or dates they can only mean missing.
MISSING_NUMBER = re.compile(r"(?i)\.[a-z_]?|n/?a|<na>|#n/a|nan|nat|null|#null!|\\N")
