"""The electromagnet solved with other libraries, as yardsticks for the speed benchmark."""
