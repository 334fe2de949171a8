"""Importing the atlases of py-eddy-tracker and AVISO.

files ─► survey (pieces of tracks) ─► joining (whole eddies, and their causes) ─► importing
"""
