"""`kinsym.look`: what data say before there is a mechanism. Start at `survey.py`."""

from kinsym.survey.answer import Look, look

__all__ = ["Look", "look"]
