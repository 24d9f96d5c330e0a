from specdb.api.base import LibraryBase


class Predicting(LibraryBase):
    pass
