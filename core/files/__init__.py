"""Safe writing of files, and the file formats that runs and analyses share."""
