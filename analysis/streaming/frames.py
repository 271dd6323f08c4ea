"""These are the former names of what `analysis.streaming.chunks` holds."""

from analysis.streaming.chunks import CHUNK_SAMPLES, chunks

FRAME_SAMPLES, frames = CHUNK_SAMPLES, chunks
