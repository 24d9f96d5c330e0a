from specdb.api.base import LibraryBase


class Importing(LibraryBase):
    pass
