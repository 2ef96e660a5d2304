"""What a figure or a caption calls each name that a study can vary."""

from cvno_gym.scenario import FIELDS

_WORDS = {
    "backlog_penalty": "backlog penalty c (per packet and slot)",
    "env": "environment",
    "sensing_channels": "number of sensing channels",
    "leasing_channels": "number of leasing channels",
    "areas": "number of areas",
    "idle_probability": "idle probability p₀",
    "idle_to_idle": "probability that an idle channel stays idle",
    "busy_to_idle": "probability that a busy channel turns idle",
    "channel_change_probability": "changes of a channel's kind (per slot)",
    "collision_limits": "collision limit η (per slot)",
    "sensing_costs": "sensing cost (per channel and slot)",
    "false_alarm_probabilities": "false-alarm probability",
    "missed_detection_probabilities": "missed-detection probability",
    "leasing_prices": "leasing price (per channel and slot)",
    "leasing_price_persistence": "probability that the leasing price is kept",
    "leasing_availability": "probability that a channel is for lease",
    "gain_scale": "scale of the gains σ",
    "gain_distribution": "law of fading",
    "gain_correlation": "correlation of successive amplitudes",
    "frame_slots": "frame length (slots)",
    "max_power": "power limit (÷ noise power)",
    "energy_price": "price of energy (per unit of power and slot)",
    "max_price": "highest price (per packet)",
    "demand_scale": "scale of the demand",
    "demand_change_probability": "changes of the demand's kind (per slot)",
    "day_slots": "length of the daily cycle (slots)",
    "day_amplitude": "relative amplitude of the daily cycle",
    "max_users": "cap on users (per slot and area)",
    "file_sizes": "file size (packets)",
    "buffer_size": "buffer size (packets)",
    "deadlines": "deadline (slots)",
    "drop_limits": "drop limit (share of packets)",
    "delay_limit": "limit on the mean delay (slots)",
    "operators": "number of operators",
    "price_spread": "price spread μ (per packet)",
}


def in_words(name: str) -> str:
    """Return a field in words, with its unit. A name of the user's own stays as it is."""
    if name.partition(".")[0] in FIELDS:
        return _WORDS.get(name, name.replace("_", " ").replace(".", ": "))
    return _WORDS.get(name, name)
