class Aiding:
    def __init__(self, backend):
        self.backend = backend

    def attach(self, state, final=False):
        return state

    def synchronise(self):
        pass

    def summary(self):
        return {}
