"""The CEC-05 protocol and its reports. The interface is the `sspcx` command."""
