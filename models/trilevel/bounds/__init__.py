"""What can be proven about independent stations, once the cost of one safe play is known."""
