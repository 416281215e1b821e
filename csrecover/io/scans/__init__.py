"""The raw data of CT and MRI scanners, with what their files say about them."""
