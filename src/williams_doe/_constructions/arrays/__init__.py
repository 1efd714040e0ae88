"""The orthogonal-array family: strength 2, at Taguchi's sizes and many others."""
