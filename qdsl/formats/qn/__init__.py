"""Writes .qn text: from the IR, or from other text, tidied."""
