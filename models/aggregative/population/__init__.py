"""Who the EVs are: listed or drawn, each with a day that it can drive."""
