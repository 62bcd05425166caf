import sys
from pathlib import Path

# The scripts import their packages from their own folder.
sys.path.append(str(Path(__file__).resolve().parents[2] / "scripts"))
