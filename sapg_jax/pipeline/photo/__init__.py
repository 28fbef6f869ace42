"""Photographs and other natural pictures, estimated by SAPG and their edges."""
