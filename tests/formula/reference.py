"""What reference_outputs/r_formulas.R wrote."""

import json
from pathlib import Path

PATH = Path(__file__).parents[2] / "reference_outputs" / "r_formulas.json"
R = json.loads(PATH.read_text("utf-8"))
