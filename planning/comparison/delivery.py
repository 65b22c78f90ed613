"""What a comparison's plans ask of the linac."""

from optimizer.model.delivery import Technique

TECHNIQUE_TITLES = {
    Technique.SLIDING_WINDOW: "Sliding window",
    Technique.STEP_AND_SHOOT: "Step and shoot",
    Technique.IDEAL: "Ideal fluence, no leaves",
}
