"""Outlines as people have them: tables of points, ImageJ selections, masks and GeoJSON."""
