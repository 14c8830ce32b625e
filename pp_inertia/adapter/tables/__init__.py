"""Reading and writing the columns of pandapower tables, and keeping rows on their buses."""
