"""Reading lab files, and the formats that gpuhct writes."""
