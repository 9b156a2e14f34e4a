"""The estimators' inner loops, in `kinsym.native.dialect`. They are imported only to be compiled."""
