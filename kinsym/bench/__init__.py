"""`kinsym bench`: one problem fitted on exact derivatives, on numeric ones, and by a scipy script. Start at `race`."""
