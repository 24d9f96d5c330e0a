class Rows:
    def __init__(self, table):
        self.table = table

    def arrow(self):
        return self.table
