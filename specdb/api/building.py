from specdb.api.base import LibraryBase


class Building(LibraryBase):
    pass
