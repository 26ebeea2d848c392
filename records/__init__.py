"""The journal and all that is read from it: runs, certificates, the device register and `verify`."""
