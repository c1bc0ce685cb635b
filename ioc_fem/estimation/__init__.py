"""The error estimate, and the local refinement that it steers (docs/mathematics/refinement.md)."""
