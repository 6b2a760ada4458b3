"""The parts of the manual that programs write: outputs of examples, and reference tables."""
