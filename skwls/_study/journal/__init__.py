"""Recording a study in its journal, and resuming it from there."""
