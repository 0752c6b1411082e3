LEVEL_CM {{ 100*level }}
RATE {{ rate }}
