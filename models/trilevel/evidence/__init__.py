"""What the certificate compares an answer with. None of it is used to find one."""
