"""State equations on any element of scikit-fem, vector and mixed ones too."""
