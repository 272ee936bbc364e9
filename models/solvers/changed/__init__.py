"""What users add to a built model: logic, sets that overlap, and terms beyond the quadratic."""
