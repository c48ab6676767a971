"""The compiled block problem: cost curves, paths, shortest-path trees and steps."""
